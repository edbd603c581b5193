"""The methods. Each checks its options, calls the engine and builds a result."""
