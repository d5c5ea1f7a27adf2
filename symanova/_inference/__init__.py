"""Error models and their methods: what is assumed, and how a hypothesis is judged under it."""
