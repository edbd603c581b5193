__version__ = "0.1.0"

# Of study files and run.json. Raise it only with a migration and a sample in tests/stored.
STUDY_FORMAT = 2
