PYTHON ?= python3
BIN := .venv/bin
PIP_INSTALL := -m pip install --quiet --disable-pip-version-check
IN_PARALLEL := -n 2 --dist loadfile --no-loadscope-reorder

.PHONY: demo test test-slow test-engine test-spark test-cluster test-cluster-long test-lake test-lake-long lint docs bench bench-spark accuracy cluster dist environment jars

demo: .venv/.base
	$(BIN)/truend simulate --accounts 10000 --seed 1 --output out/demo-panel --overwrite
	$(BIN)/truend run out/demo-panel --config conf/example.toml --stability --sample 2000 --impact \
		--output out/demo --overwrite

test: .venv/.test
	$(BIN)/pytest $(IN_PARALLEL) -m 'not cluster and not lake and not once'

test-slow: .venv/.test
	$(BIN)/pytest $(IN_PARALLEL) -m 'not cluster and not lake and once'

# The Delta table takes a session of its own.
test-engine: .venv/.base .venv-spark/.ready .venv-worker/.ready build/jars/delta/.ready
	.venv-spark/bin/pytest $(IN_PARALLEL) --engine spark -m 'engine and not lake and not once'
	.venv-spark/bin/pytest --engine spark -m 'engine and lake' tests/lake

test-spark: .venv-spark/.ready
	.venv-spark/bin/pytest $(IN_PARALLEL) --engine spark

CLUSTER := cluster and not long
test-cluster: .venv-spark/.ready .venv-worker/.ready jars dist
	.venv-spark/bin/pytest $(IN_PARALLEL) --engine spark -m '$(CLUSTER)'

test-cluster-long: .venv-airflow/.ready
	$(MAKE) test-cluster CLUSTER='cluster and long'

LAKE := lake and not long
test-lake: .venv/.base .venv-spark/.ready .venv-iceberg/.ready jars dist
	.venv-spark/bin/pytest $(IN_PARALLEL) --engine spark -m '$(LAKE)' tests/lake
	.venv-iceberg/bin/pytest --engine spark -m '$(LAKE)' tests/lake

test-lake-long:
	$(MAKE) test-lake LAKE='lake and long'

docs: .venv/.base
	$(BIN)/python -m scripts.settings_page >docs/settings.md
	$(BIN)/python -m scripts.findings_page >docs/findings.md

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict

bench: .venv/.dev
	$(BIN)/python -m benchmarks.processes

bench-spark: .venv-spark/.ready jars
	.venv-spark/bin/python -m benchmarks.processes --case delta-jvm
	.venv-spark/bin/python -m benchmarks.speed

accuracy: .venv/.dev
	$(BIN)/python -m benchmarks.rules
	$(BIN)/python -m benchmarks.accuracy

cluster: .venv/.base .venv-worker/.ready
	cluster/up.sh $(CURDIR)/out/cluster

dist: .venv/.dev environment
	$(BIN)/venv-pack --quiet --prefix build/environment --compress-level 1 --output dist/environment.tar.gz
	chmod a+r dist/environment.tar.gz

# The wheel, and an environment that has it.
environment: | $(BIN)/python
	rm -rf dist build/environment
	$(BIN)/python -m venv build/environment
	build/environment/bin/python -m pip wheel --quiet --no-deps --wheel-dir dist .
	cluster/install.sh build/environment/bin/python dist/*.whl

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python $(PIP_INSTALL) --editable '.[local]'
	touch $@

.venv/.test .venv/.dev: .venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python $(PIP_INSTALL) --editable '.[local,$*]'
	touch $@ .venv/.test .venv/.base

# The newest Spark, which the embedded engine does not work with.
.venv-spark/.ready: pyproject.toml | $(BIN)/python
	$(BIN)/python -m venv .venv-spark
	.venv-spark/bin/python $(PIP_INSTALL) --editable '.[dev]' 'pyspark==4.3.*'
	touch $@

# The newest Spark that Iceberg has a jar for.
.venv-iceberg/.ready: pyproject.toml | $(BIN)/python
	$(BIN)/python -m venv .venv-iceberg
	.venv-iceberg/bin/python $(PIP_INSTALL) --editable . 'pyspark==4.1.*' hypothesis pytest
	touch $@

# One after the other, since they share Maven's store.
jars:
	$(MAKE) -j 1 $(patsubst %,build/jars/%/.ready,delta iceberg iceberg35 s3 mysql hadoop connect35)

build/jars/%/.ready: tests/lake/pom.xml
	rm -rf $(@D)
	mvn --quiet --batch-mode --file $< -P $* dependency:copy-dependencies -DincludeScope=runtime \
		-DoutputDirectory=$(CURDIR)/$(@D)
	touch $@

.venv-airflow/.ready: | $(BIN)/python
	$(BIN)/python -m venv .venv-airflow
	.venv-airflow/bin/python $(PIP_INSTALL) 'apache-airflow==3.3.2'
	touch $@

# All that an executor needs.
.venv-worker/.ready: | $(BIN)/python
	$(BIN)/python -m venv .venv-worker
	.venv-worker/bin/python $(PIP_INSTALL) numpy 'pandas<3' pyarrow
	touch $@

# The oldest supported Spark comes as source. This leaves its wheel in pip's cache for the tests.
build/spark-3.5: | $(BIN)/python
	$(BIN)/python -m pip wheel --quiet --no-deps --wheel-dir $@ 'pyspark==3.5.*'
