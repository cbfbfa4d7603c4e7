#!/bin/sh
exec python "$MODEL" "$@"
