"""The auditor: judges the promises from the topics' records alone.

It imports nothing from the sale, so that a mistake in the state machine cannot be repeated here.
"""
