"""Calls METHOD on TARGET with the bytes on stdin, and prints the failure as Google's own messages decode it."""

import json
import sys

import grpc
from google.protobuf import descriptor_pb2, descriptor_pool, json_format, message_factory

descriptors, target, method = sys.argv[1:]

pool = descriptor_pool.DescriptorPool()
with open(descriptors, "rb") as source:
    for file in descriptor_pb2.FileDescriptorSet.FromString(source.read()).file:
        pool.Add(file)
described = pool.FindMessageTypeByName("google.rpc.Status")
# Newer releases of protobuf have only the first, and older ones only the second.
Status = (getattr(message_factory, "GetMessageClass", None) or message_factory.MessageFactory(pool).GetPrototype)(described)

options = [("grpc.enable_http_proxy", 0), ("grpc.max_metadata_size", 4096)]
with grpc.insecure_channel(target, options) as channel:
    try:
        channel.unary_unary(method)(sys.stdin.buffer.read(), timeout=30, metadata=[("authorization", "Bearer any")])
    except grpc.RpcError as error:
        status = Status.FromString(dict(error.trailing_metadata())["grpc-status-details-bin"])
        call = {"code": error.code().value[0], "message": error.details()}
        print(json.dumps({"call": call, "embedded": json_format.MessageToDict(status, descriptor_pool=pool)}))
