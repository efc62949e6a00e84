"""How to lower fragmentation: snapshots, the searches and their plans."""
