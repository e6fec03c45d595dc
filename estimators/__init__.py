"""Arrays in, estimates out. Leading axes (cells, replications) broadcast; nothing here knows YAML or files."""
