"""The asyncio shell around the agent."""
