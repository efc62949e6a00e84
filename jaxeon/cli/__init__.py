"""The command line: a module per command, each a thin layer over a public function."""
