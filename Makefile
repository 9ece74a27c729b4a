PYTHON ?= python3
BIN := .venv/bin
COMMIT_OF_0.1 := 7380df5
COMMIT_OF_0.2 := e9aec08

# The tests start hundreds of processes, and each would compile the package again.
unexport PYTHONDONTWRITEBYTECODE
# They also run side by side, so threads of numpy's own would only get in each other's way.
quick test test-revenue test-cluster: export OPENBLAS_NUM_THREADS = 1

.PHONY: demo quick test test-browser test-cluster test-docs test-revenue test-tools test-upgrade lint generate cost bench soak

demo: .venv/.local
	$(BIN)/sellthrough demo

# The tests that start no server or other process, without the slow ones.
quick: .venv/.dev
	$(BIN)/python -m pytest --numprocesses 2 --dist worksteal -m 'not process and not slow and not revenue'

test: .venv/.dev
	$(BIN)/python -m pytest --numprocesses 3 --dist loadfile -m 'not revenue'

# What the policies earn, and whether intervals hold the truth, over many simulated sales.
test-revenue: .venv/.dev
	$(BIN)/python -m pytest --numprocesses 2 --dist worksteal -m revenue

# The console and the reports. Needs Chromium.
test-browser: .venv/.browser
	$(BIN)/python -m pytest tests/browser/test_*.py

# Sick and secured brokers, full Redis, Sentinel, and the fault suite on one broker and on three.
test-cluster: .venv/.dev
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile tests/cluster/test_*.py

# The commands and examples in the README and docs/. Needs bash, curl, openssl and sed.
test-docs: .venv/.dev
	$(BIN)/python -m pytest tests/docs/test_*.py

# Needs prometheus, promtool, kcat, a JDK, curl, Node and PHP.
test-tools: .venv/.dev
	$(BIN)/python -m pytest tests/tools/test_*.py

# Needs the git history, from which it installs releases 0.1 and 0.2.
test-upgrade: .venv/.dev .venv-0.1/.ready .venv-0.2/.ready
	$(BIN)/python -m pytest tests/upgrade/test_*.py

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# The typed keywords, the status's type, the schemas and the docs' table of terms, after a term or an event has changed.
generate: .venv/.dev
	$(BIN)/python -m tests.generate

# The batch path's CPU, calls and bytes, beside release 0.2's. Beside a checkout's: make cost COST_FLAGS='--against DIR'
cost: .venv/.dev .venv-0.2/.ready
	$(BIN)/python -m tests.cost $(COST_FLAGS)

# Kafka Streams needs a JDK. For a part of it: make bench BENCH_FLAGS='--only streams'
bench: .venv/.dev .venv-quix/.ready
	$(BIN)/python -m tests.benchmarks.worker $(BENCH_FLAGS)

# Half an hour of light traffic, in which no memory may keep growing.
soak: .venv/.dev
	$(BIN)/python -m tests.benchmarks.soak

# Quix Streams needs an older confluent-kafka than the tests use.
.venv-quix/.ready: pyproject.toml
	$(PYTHON) -m venv .venv-quix
	.venv-quix/bin/pip install --quiet --disable-pip-version-check quixstreams==3.28.1 --editable .
	@touch $@

.venv-0.1/.ready .venv-0.2/.ready: .venv-%/.ready:
	@git cat-file -e $(COMMIT_OF_$*) || { echo "This needs a clone with its whole history: git fetch --unshallow"; false; }
	$(PYTHON) -m venv $(@D)
	git archive --prefix=release/ --output=$(@D)/release.tar.gz $(COMMIT_OF_$*)
	$(@D)/bin/pip install --quiet --disable-pip-version-check $(@D)/release.tar.gz
	@touch $@

# One stamp for each extra of the package.
.venv/.%: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[$*]'
	@touch $@
