"""Reading the files that people save, and writing results safely."""
