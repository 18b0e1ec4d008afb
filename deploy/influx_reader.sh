#!/bin/sh
# Gives InfluxDB 2 the user `grafana`, who may only read the bucket. It runs at every start of the stack.
# A token's value cannot be chosen, so this is a login of the version 1 API, which is the one that Grafana uses.
set -eu

if influx v1 auth list --hide-headers | grep -qw grafana; then
    influx v1 auth set-password --username grafana --password "$INFLUX_READER_PASSWORD"
else
    bucket=$(influx bucket list --name pipetwin --hide-headers | cut -f 1)
    influx v1 auth create --username grafana --password "$INFLUX_READER_PASSWORD" --read-bucket "$bucket"
fi
