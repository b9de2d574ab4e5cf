#!/bin/sh
# Usage: generate.sh PROTO_FOLDER OUTPUT_FOLDER
protoc -I "$1" --python_out="$2" --grpc_python_out="$2" \
  --plugin=protoc-gen-grpc_python="$(command -v grpc_python_plugin)" "$1"/hufu/auth/v1/*.proto
