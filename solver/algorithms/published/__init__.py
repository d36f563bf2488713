"""The methods of five papers. Each drafts a plan as its paper does, and repair then makes it safe."""
