// What every driver of a compiled design needs.

#pragma once

#include "Vtop.h"

#define EXPORT extern "C" __attribute__((visibility("default")))

// Memories start with noise, as nothing may depend on what they held.
struct NoisyContext : VerilatedContext {
  NoisyContext() {
    randReset(2);
    randSeed(1);
  }
};
