"""tiercache beside nginx, Varnish, Squid and Traffic Server. tests/bench/compare runs it."""
