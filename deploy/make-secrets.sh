#!/bin/sh
# Writes .env beside this script, with new secrets for compose.yaml and for kubernetes/try-out.
set -eu
file="$(dirname "$0")/.env"
if [ -e "$file" ]; then
  echo "$file exists already. It is left as it is, since Postgres keeps the password that it was created with." >&2
  exit 1
fi

jwt_secret=$(openssl rand -hex 32)
encryption_key=$(openssl rand -hex 32)
api_key=$(openssl rand -hex 32)
postgres_password=$(openssl rand -hex 32)
redis_password=$(openssl rand -hex 32)

# Compose names volumes after the project, and the project after this folder, which many other projects have too.
# The name is set here because a name in compose.yaml would part existing installations from their volumes.
umask 077
cat >"$file" <<EOF
COMPOSE_PROJECT_NAME=hufu
JWT_SECRET=$jwt_secret
HUFU_ENCRYPTION_KEY=$encryption_key
HUFU_API_KEYS=$api_key
HUFU_API_KEY=$api_key
POSTGRES_PASSWORD=$postgres_password
REDIS_PASSWORD=$redis_password
DATABASE_URL=postgres://hufu:$postgres_password@postgres:5432/hufu
REDIS_URL=redis://:$redis_password@redis:6379
EOF
echo "Wrote $file."
