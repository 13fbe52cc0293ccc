station: line1
state_dir: /var/lib/edge-el
camera: {kind: folder, path: /srv/edge-el/incoming}
layout: 6x10
serial: {port: /dev/ttyUSB0}
mqtt: {host: localhost, port: 1883}
