"""What the daemon keeps on disk: the journal, recordings, and the state for its next start."""
