"""The Python wrapper of the native transfer engine, libtorte.so."""
