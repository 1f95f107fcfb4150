JULIA ?= julia

# The package builds its own copy of the library, as it does for a user. The tests of the
# extensions run where JULIA_LOAD_PATH or the default environment has their packages.
.PHONY: test-julia
test-julia:
	$(JULIA) --startup-file=no --threads=4 --optimize=0 --project=bindings/julia bindings/julia/test/runtests.jl $(JULIA_TESTS)

ifneq ($(shell command -v $(JULIA)),)
test: test-julia
endif
