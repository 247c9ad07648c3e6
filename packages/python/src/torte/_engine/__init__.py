"""The typed face of libtorte.so."""
