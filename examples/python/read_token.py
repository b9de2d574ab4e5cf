import os
import sys

import jwt

token, secret = sys.stdin.read().strip(), os.environ["JWT_SECRET"]
claims = jwt.decode(token, secret, algorithms=['HS256'])
print(claims["sub"], claims["data"]["account"])
