"""From overlaps to lnL, with extrinsic parameters integrated out and drawn back."""
