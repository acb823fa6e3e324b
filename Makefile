# Each target sets up what it needs, in .venv.
PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check
# An editable install is an import hook, which type checkers do not run. They do read stub packages.
SHOW_TYPES = cd "$$($(BIN)/python -c 'import site; print(site.getsitepackages()[0])')" && \
  rm -rf rlamech-stubs && mkdir rlamech-stubs && ln -s "$(CURDIR)"/rlamech/*/ rlamech-stubs && \
  ln -s "$(CURDIR)/rlamech/__init__.py" rlamech-stubs/__init__.pyi

.PHONY: demo notebook test test-slow test-versions test-lowest docs second-opinion metamorphic lint clean

demo: .venv/installed
	$(BIN)/rlamech audit demo --out runs/demo

notebook: .venv/installed
	$(PIP) --editable ".[notebook]"
	$(BIN)/jupyter lab examples/first_audit.ipynb

test: .venv/installed-for-tests
	$(BIN)/python -m pytest -n 2 --dist loadgroup -m "not slow" $(ARGS)

# The second tier: audits at their default budgets, long training runs, and drills on Ray.
test-slow: .venv/installed-for-tests
	$(BIN)/python -m pytest -n 2 --dist loadgroup -m slow $(ARGS)

# The oldest Ray that keeps to loopback, and the newest Gymnasium, which RLlib's pin keeps out of .venv.
# Then Ray Client and Ray's jobs, whose servers are installed apart, so that no other test starts them.
test-versions: .venv/installed-for-tests
	rm -rf .venv/versions
	$(PIP) --no-deps --target .venv/versions ray==2.54.0 gymnasium
	PYTHONPATH=$(CURDIR)/.venv/versions $(BIN)/python -m pytest -n 2 -m "not slow" \
	  tests/envs tests/experiments/running/test_ray.py $(ARGS)
	rm -rf .venv/servers
	$(BIN)/python -m venv .venv/servers
	$(BIN)/python -c 'import site; print(f"import site; site.addsitedir({site.getsitepackages()[0]!r})")' \
	  > "$$(.venv/servers/bin/python -c 'import site; print(site.getsitepackages()[0])')/project.pth"
	.venv/servers/bin/python -m pip install --quiet --disable-pip-version-check "ray[client,default]"
	.venv/servers/bin/python -m pytest -n 2 tests/experiments/running/test_sharing.py -k "client or job" $(ARGS)

# A quick tier, with every dependency at the lowest version that pyproject.toml allows. It starts no Ray.
test-lowest: .venv/installed-for-tests
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv/lowest
	$(BIN)/python .ci/floors.py > .venv/lowest/floors.txt
	$(BIN)/uv pip install --quiet --python .venv/lowest --requirements .venv/lowest/floors.txt \
	  --editable . hypothesis polars pytest pytest-xdist
	NUMBA_CACHE_DIR=$(CURDIR)/.venv/lowest/numba .venv/lowest/bin/python -m pytest -n 2 -m "not slow" \
	  tests/scenario tests/io tests/stored/test_released_formats.py tests/envs/test_environments.py \
	  tests/experiments/cli/test_commands.py tests/experiments/results/reporting/test_report_command.py \
	  $(addprefix tests/experiments/data/,test_fit_command.py test_frames.py test_reading.py) \
	  "tests/agents/test_learning.py::test_each_learner_alone_recovers_first_price_regret[cma]" $(ARGS)

# The manual, as a site in site/. A dead link fails the build.
docs: .venv/installed-for-tests
	$(BIN)/python docs/generate.py
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning docs site

# The audit against a brute-force solver, on many more games than the tests try.
second-opinion: .venv/installed-for-tests
	PYTHONPATH=tests $(BIN)/python -m second_opinion.compare plain 1000
	PYTHONPATH=tests $(BIN)/python -m second_opinion.compare general 500
	PYTHONPATH=tests $(BIN)/python -m second_opinion.compare threats 120
	PYTHONPATH=tests $(BIN)/python -m second_opinion.compare rounds 300

# The same game, written in other ways, must get the same verdict.
metamorphic: .venv/installed-for-tests
	PYTHONPATH=tests $(BIN)/python -m metamorphic.compare 500

lint: .venv/installed-for-tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

clean:
	rm -rf .venv build runs site

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || { \
	  echo "rlamech needs Python 3.11 or later, and $(PYTHON) is $$($(PYTHON) -V 2>&1)." >&2; \
	  echo "Name a newer one, as in: make $(MAKECMDGOALS) PYTHON=python3.12" >&2; exit 1; }
	$(PYTHON) -m venv .venv || { rm -rf .venv; exit 1; }

.venv/installed: pyproject.toml | $(BIN)/python
	@echo "Installing rlamech into .venv (about a minute)"
	$(PIP) --editable .
	@$(SHOW_TYPES)
	touch $@

.venv/installed-for-tests: pyproject.toml .ci/constraints.txt | $(BIN)/python
	@echo "Installing rlamech, torch and the test tools into .venv (a few minutes)"
	$(PIP) torch==2.13.0
	$(PIP) --constraint .ci/constraints.txt --editable ".[dev,docs,rl,rllib]"
	@$(SHOW_TYPES)
	touch $@ .venv/installed
