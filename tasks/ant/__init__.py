"""The walking ant: a closed loop with PyBullet, whose senses arrive 60 ms late."""
