"""Find the modules in a thermal frame, name each one's anomaly and measure its hot spot."""

NO_ANOMALY = "No-Anomaly"
OFFLINE = "Offline-Module"
