"""How sure an answer is: intervals for breaks, tests for a change, and checks of residuals."""
