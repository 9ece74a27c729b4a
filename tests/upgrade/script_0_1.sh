# An operator's script, written against release 0.1. Never change it: every later release must run it as it is.
# It takes a worker's address, and leaves what it learned in the current folder.
set -euo pipefail

sellthrough --version
sellthrough open cap --stock 5 --policy fixed --price 12.50 --max-price 20 --min-price 1 --currency EUR \
    --offer-ttl 60 --no-hold --repeat-window 600 --cancel-window 3600 --timeout 30
sellthrough pause cap
sellthrough resume cap
sellthrough update cap --add-stock 2 --price 5 --json >update.json
sellthrough traffic cap --buyers 40 --rate 200 --delay 0 --distribution uniform --seed 1
sellthrough close cap --json >close.json
sellthrough status
sellthrough status cap --json >status.json
sellthrough open scarf --stock 5 --buyers 50 --prices 5,10 --currency EUR --learn-from cap --ends-at 2100-01-01T00:00:00Z
sellthrough audit --worker "$1" --wait 20 --json >audit.json
sellthrough record sale.jsonl.gz --product cap
sellthrough record inputs.jsonl --raw --since 2020-01-01T00:00:00Z
sellthrough replay sale.jsonl.gz --verify --json >verify.json
sellthrough replay inputs.jsonl --json >replay.json
sellthrough backtest sale.jsonl.gz --policy fixed --price 5 --draws 20 --json >backtest.json
sellthrough simulate --policy fixed --stock 10 --buyers 100 --max-price 50 --runs 3 --json --report r.html >simulate.json

status=0
sellthrough open hat --stock 0 --buyers 5 --max-price 5 || status=$?
test "$status" = 2
sellthrough close never-opened || status=$?
test "$status" = 1
