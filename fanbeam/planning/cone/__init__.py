"""Plans a cone: `bricks` cuts a layer up, `patches` places each brick, and `plan` joins them."""
