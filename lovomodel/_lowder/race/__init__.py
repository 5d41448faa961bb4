"""Sharing the calls between runs. No other part of the engine asks the evaluator for any."""
