# The manual as a site, in build/site. A broken link, or anything that a page would load from the network, is an error.

.PHONY: docs
docs: build/env-docs/ready
	NO_MKDOCS_2_WARNING=1 PATH="$(CURDIR)/build/env-docs/bin:$$PATH" mkdocs build
