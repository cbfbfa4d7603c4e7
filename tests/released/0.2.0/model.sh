#!/bin/sh
exec "$PYTHON" "$MODEL" "$@"
