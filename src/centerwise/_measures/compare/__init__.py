"""He and Schaubel's comparison of the SMR with the SRR."""
