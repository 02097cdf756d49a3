"""From samples to alarms and heater commands, with no I/O and no clock."""
