#!/bin/sh
# Installed as /usr/local/bin/rimewatch: runs the current release, also under a staging root.
root=$(dirname "$(realpath "$0")")/../../..
exec "$root/opt/rimewatch/current/bin/python" -I -m rimewatch "$@"
