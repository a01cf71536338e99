"""From episodes to metrics: rollouts, audits, ceilings and intervals."""
