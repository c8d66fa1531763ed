# Each target installs what it lacks. CONTRIBUTING.md describes them.

override GO := $(shell $(if $(GO),command -v '$(GO)',scripts/find-go))
ifeq ($(GO),)
$(error Cannot find Go: install it, or name it with GO=/path/to/go)
endif
# go generate and the linter call `go` by name.
export PATH := $(PATH):$(dir $(GO))
export CGO_ENABLED ?= 0

PACKAGES ?= ./...
TESTFLAGS ?=
LINT_VERSION := v2.15.0
GOLANGCI_LINT ?= bin/golangci-lint-$(LINT_VERSION)/golangci-lint
NFPM_VERSION := v2.47.0
NFPM ?= bin/nfpm-$(NFPM_VERSION)/nfpm
C_SOURCES = $(shell find $(wildcard bpf internal) -name '*.[ch]')
SCRIPTS = $(shell grep -rlE '^.!.*\<(ba)?sh$$' --exclude='*.go' .ci bpf internal packaging scripts vmtests)
NDNTS := tests/ndnts/node_modules/.package-lock.json

GO_TEST = UTILCACHE='$(CURDIR)/bin/utilcache' $(GO) test -count=1 -timeout 20m
# A build tag adds tests to the others. These arguments select just those that it adds, the longest package first.
tagged = $(shell grep -rlx --include='*_test.go' --exclude-dir=node_modules '//go:build $(1)' .)
only-tagged = -tags $(1) -run '^($(shell sed -n 's/^func \(Test[[:alnum:]_]*\).*/\1/p' $(tagged) | paste -sd '|'))$$' \
	$(TESTFLAGS) $(filter ./tests/,$(sort $(dir $(tagged)))) $(filter-out ./tests/,$(sort $(dir $(tagged))))

.PHONY: build demo reproduce rivals test test-slow lint format generate check-generated node

build:
	$(GO) build -o bin/utilcache ./cmd/utilcache

demo: build
	scripts/as-root bin/utilcache demo

reproduce: build
	$(if $(TOPOLOGIES)$(PAPERS),$(GO) run ./scripts/papers '$(TOPOLOGIES)' $(PAPERS),@echo "The papers' figures need TOPOLOGIES=dir; testing the docs' other claims" >&2)
	@$(GO_TEST) $(call only-tagged,reproduce) >&2

rivals: build
	@scripts/rivals '$(TRACES)'

# The README's plot, with a white background for dark themes.
.PHONY: docs/gain.svg
docs/gain.svg: build
	mkdir -p dist/figures
	bin/utilcache sim --topology '$(or $(TOPOLOGIES),.)/Geant2012.graphml' --link-costs 10,100,1000 --contents 300000 --warmup 2e6 --requests 5e5 \
		--cache-ratio 0.5%,1%,2%,5% --policy utility,lce-lfu,lce-lru,offline-greedy --figures dist/figures
	sed '0,/<g /s//<rect width="100%" height="100%" fill="white"\/>\n&/' dist/figures/gain-by-cache.svg >$@

# The README's bars. Real-time priority keeps other work out of the times.
.PHONY: docs/stages.svg
docs/stages.svg: build
	mkdir -p dist/figures
	scripts/as-root chrt -f 10 bin/utilcache bench --policy lce-lrumap,u-lrumap,utility --rounds 31 --figures dist/figures
	cp dist/figures/stages.svg $@

# Only the test binaries run as root, so Go's caches stay the caller's own.
AS_ROOT = -exec "'$(CURDIR)/scripts/as-root'"

# The longest packages start first. Some mostly wait, so more run at once than a small machine has cores.
test: build
	@scripts/need nftables iptables iproute2 clang-19
	@scripts/as-root true # sudo asks for a password once, not for each package
	$(GO_TEST) -p 4 $(AS_ROOT) $(TESTFLAGS) $(patsubst ./...,./tests ./loader ./...,$(PACKAGES))

# With SHORT, the guests load each kind of program, attach in each way, and run what needs their devices.
SHORT_IN_GUESTS := MissThenHit|blocks/utility|FollowedTransit|EveryPolicy|ABurstWaits|AttachAndDetach|Outlives|Virtio|VLANDevice|InFQ|WhichHook

# The tests that need the kernel say so if it is missing, and the others run.
test-slow: build node $(NDNTS) $(NFPM)
	@scripts/need prometheus git rpm nftables iproute2 clang-19 libbpf-dev linux-libc-dev \
		slurmctld slurmd slurm-client munge ansible-core openssh-server openssh-client sudo qemu-system-x86
	$(if $(KERNEL)$(TESTFLAGS),,vmtests/fetch-kernels bin/kernels 6.1-cloud-amd64 || true)
	@scripts/as-root true
	$(GO_TEST) -parallel 3 $(AS_ROOT) $(if $(SHORT),-skip AtLength) $(call only-tagged,slow)
	$(if $(TESTFLAGS),,$(MAKE) vmtest $(if $(SHORT),ONLY='$(SHORT_IN_GUESTS)'))

# Needs no root: only the guests load programs.
.PHONY: vmtest vmtest-more
vmtest: KINDS = 6.1-cloud-amd64 6.12-cloud-amd64
vmtest: EMULATORS = qemu-system-x86
vmtest-more: KINDS = 6.1-rt-amd64 6.1-cloud-arm64
vmtest-more: EMULATORS = qemu-system-x86 qemu-system-arm
vmtest vmtest-more:
	@scripts/need $(EMULATORS) busybox-static
	$(if $(KERNEL),,vmtests/fetch-kernels bin/kernels $(KINDS))
	$(GO) test -C vmtests -tags vm -v -timeout 0 -run 'Kernels|RealPanic' -args -logs '$(CURDIR)/bin/vmtest' -only '$(value ONLY)' \
		-modules '$(abspath $(MODULES))' $(or $(abspath $(KERNEL)),$(KINDS:%='$(CURDIR)'/bin/kernels/%/boot/vmlinuz-*))

.PHONY: dist fuzz
dist: $(NFPM)
	NFPM='$(abspath $(NFPM))' VERSION='$(VERSION)' packaging/build '$(or $(DIST),dist)' $(ARCHES)

fuzz:
	scripts/fuzz '$(FUZZTIME)' '$(FUZZ)' $(PACKAGES)

.PHONY: soak
SOAK ?= 10m
soak: build
	UTILCACHE='$(CURDIR)/bin/utilcache' $(GO) test -tags slow -count=1 -v -timeout 0 -exec "'$(CURDIR)/scripts/as-root' env SOAK=$(SOAK)" -run '^TestSoak$$' ./tests

lint: $(GOLANGCI_LINT)
	@scripts/need clang-19 libbpf-dev linux-libc-dev clang-format-19 shellcheck
	scripts/check-includes
	shellcheck --severity=warning $(SCRIPTS)
	$(GO) vet ./...
	$(GO) vet -tags slow,reproduce,vm ./...
	$(GOLANGCI_LINT) run --allow-parallel-runners ./...
	clang-format-19 --dry-run --Werror $(C_SOURCES) </dev/null

format: $(GOLANGCI_LINT)
	@scripts/need clang-format-19
	$(GOLANGCI_LINT) fmt ./...
	clang-format-19 -i $(C_SOURCES) </dev/null

generate:
	@scripts/need clang-19 llvm-19 libbpf-dev linux-libc-dev
	$(GO) generate ./...

check-generated:
	@scripts/need clang-19 llvm-19 libbpf-dev linux-libc-dev git
	scripts/check-generated

node:
	@scripts/need nodejs
	@node -e 'process.exit(+(parseInt(process.versions.node) < 18))' || \
		{ echo "The NDNts peers need Node 18 or later, and this is $$(node -v)" >&2; exit 1; }

$(NDNTS): tests/ndnts/package.json tests/ndnts/package-lock.json | node
	@scripts/need npm
	cd tests/ndnts && npm ci

bin/golangci-lint-$(LINT_VERSION)/golangci-lint:
	GOBIN='$(CURDIR)/$(@D)' $(GO) install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(LINT_VERSION)

bin/nfpm-$(NFPM_VERSION)/nfpm:
	GOBIN='$(CURDIR)/$(@D)' $(GO) install github.com/goreleaser/nfpm/v2/cmd/nfpm@$(NFPM_VERSION)
