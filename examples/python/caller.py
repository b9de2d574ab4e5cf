import os

import grpc
from hufu.auth.v1 import auth_pb2, auth_pb2_grpc

target = os.environ.get("HUFU_GRPC_TARGET", "127.0.0.1:50051")
# Without this option, gRPC sends its calls to the host's http_proxy.
channel = grpc.insecure_channel(target, options=[("grpc.enable_http_proxy", 0)])
auth = auth_pb2_grpc.AuthServiceStub(channel)


def check(token):
    try:
        principal = auth.Verify(auth_pb2.VerifyRequest(token=token), timeout=2).principal
        return f"signed in as {principal.account}"
    except grpc.RpcError as error:
        if error.code() != grpc.StatusCode.UNAUTHENTICATED:
            raise  # An outage is not a bad token.
        return f"refused: {dict(error.trailing_metadata())['hufu-reason']}"


tokens = auth.Login(auth_pb2.LoginRequest(account="demo", password="demo1234"), timeout=10).tokens
print(check(tokens.access_token))
auth.Logout(auth_pb2.LogoutRequest(token=tokens.access_token), timeout=10)
print(check(tokens.access_token))
