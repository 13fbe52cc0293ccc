"""EL inspection."""
