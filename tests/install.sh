#!/usr/bin/env bash
# Installs the latest commit in each of the three ways, and tries each binary away from the checkout.
# It needs maturin. With --release, it builds as users do, which takes far longer.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
profile=dev
[ "${1:-}" = --release ] && profile=release
# Each way compiles sparflow's own crates again, and the trial needs no speed of them.
quick=(--config profile.dev.package.sparflow-dataflows.opt-level=0)
scratch=$(mktemp -d)
server=
trap '[ -z "$server" ] || kill "$server"; rm -rf "$scratch"' EXIT
export CARGO_TARGET_DIR=$checkout/target
git clone --quiet "$checkout" "$scratch/source"

(
  cd "$scratch/source"
  cargo install --quiet --locked "${quick[@]}" --profile $profile --root "$scratch/git" --git "file://$PWD" sparflow
  maturin build --quiet "${quick[@]}" --profile $profile --out "$scratch/wheels"
  cargo package --quiet --locked --workspace --exclude sparflow-fuzz --no-verify --target-dir "$scratch/packed"
)
rm -rf "$scratch/source"
cd "$scratch"

python3 -m venv wheel
wheel/bin/pip install --quiet --disable-pip-version-check --no-index wheels/*.whl

# The patch stands for the registry, which would have the inner crates. The lock changes only in those.
for crate in packed/package/*.crate; do tar -xzf "$crate"; done
mkdir .cargo
for inner in sparflow-compiler sparflow-dataflows; do
  echo "patch.crates-io.$inner.path = '$(echo $inner-*)'" >>.cargo/config.toml
done
(cd sparflow-[0-9]* && cargo update --quiet sparflow-compiler sparflow-dataflows)
cargo install --quiet --locked "${quick[@]}" --profile $profile --root package --path sparflow-[0-9]*
rm -rf sparflow-*

echo '<x:rex> a <x:Dog> . <x:Dog> <http://www.w3.org/2000/01/rdf-schema#subClassOf> <x:Pet> .' >pets.ttl
for way in git package wheel; do
  for regime in rdfs owl2rl owl2ql; do
    [ "$("$way/bin/sparflow" query -e 'SELECT * { ?x a <x:Pet> }' --data pets.ttl --entailment $regime --count)" = 1 ]
  done
  "$way/bin/sparflow" serve --demo --bind 127.0.0.1:0 2>"$way.log" &
  server=$!
  until url=$(grep -o 'http://.*' "$way.log"); do
    kill -0 $server
    sleep 0.1
  done
  [[ $(curl -fsS "$url/") == *console/main.js* && $(curl -fsS "$url/console/main.js") == *import* ]]
  [[ $(curl -fsS "$url/sparql" --data-urlencode 'query=ASK { ?team <http://example.org/mustPatch> [] }') == *true* ]]
  kill $server
  wait $server
  server=
  echo "$way: it reasons, and serves its console"
done
