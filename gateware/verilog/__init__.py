"""Text tools: components as readable Verilog, and the netlists of Yosys."""
