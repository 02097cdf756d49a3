"""From SCADA files to one table in canonical columns."""
