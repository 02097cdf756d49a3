"""From files of any kind to tables of cells under a header. Nothing here interprets a value."""
