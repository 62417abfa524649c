"""The two rules that find true ends, and the policy that fixes their settings."""
