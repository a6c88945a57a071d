"""Commands that support a decision: plan, sweep and markup."""
