"""Tests, intervals, flagging rules and resampling."""
