#!/bin/sh
# Makes the Compose stack's passwords in secrets/: one for each user in mosquitto/acl, the API's
# token and Grafana's. Run it again after adding a user; what exists is kept.
set -eu
cd "$(dirname "$0")"

# The folder keeps other users out. Its files must be readable by each container's own user.
umask 022
mkdir -p secrets
chmod 700 secrets

make_secret() {
    [ -s "secrets/$1" ] || od -An -N24 -tx1 /dev/urandom | tr -d ' \n' > "secrets/$1"
}

hash_passwords() {
    if command -v mosquitto_passwd > /dev/null; then
        mosquitto_passwd -U "secrets/$1"
    else
        docker run --rm --network none --user "$(id -u):$(id -g)" --entrypoint mosquitto_passwd \
            --volume "$PWD/secrets:/secrets" \
            "$(sed -n 's/^ *image: \(eclipse-mosquitto.*\)/\1/p' compose.yml)" -U "/secrets/$1"
    fi
}

make_secret api-token
make_secret grafana-admin

trap 'rm -f secrets/draft' EXIT
tr -d '\r' < mosquitto/acl | sed -n 's/^user  *//p' | while read -r user; do
    secret="mqtt-${user%-drill}"  # a daemon's drills use its password
    make_secret "$secret"
    printf '%s:%s\n' "$user" "$(cat "secrets/$secret")"
done > secrets/draft
chmod 600 secrets/draft
hash_passwords draft
# Overwrite the file in place, because a running container has it mounted.
cat secrets/draft > secrets/mosquitto-passwords
echo "The passwords are in $PWD/secrets."
