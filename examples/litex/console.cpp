// Clocks the SoC until its UART has sent as many bytes as the argument says.

#include <cstdio>
#include <cstdlib>

#include "Vsoc.h"

int main(int, char** arguments) {
  constexpr long kMostClocks = 200000000;
  Vsoc soc;
  soc.serial_source_ready = 1;
  long awaited = atol(arguments[1]);
  for (long clock = 0; clock < kMostClocks && awaited; clock++) {
    soc.sys_clk = 0;
    soc.eval();
    if (soc.serial_source_valid) putchar(soc.serial_source_data), awaited--;
    soc.sys_clk = 1;
    soc.eval();
    if (!awaited) fprintf(stderr, "%ld clocks\n", clock);
  }
  return awaited != 0;
}
