/* What the firmware needs of its board. scanner.cpp simulates one. */

#include "ct_lib.h"

#ifdef __cplusplus
extern "C" {
#endif

/* Memory that the accelerator reaches too, at `*address` on its bus. */
void *board_allocate(size_t bytes, uint32_t *address);

/* Starts the gantry, and with it the detector's stream. */
void board_turn(void);

/* Sleeps until irq is high. Returns 0 instead once the scan is over. */
int board_wait(void);

void board_show(const ct_image_t *image, const int32_t *pixels, double unit);

/* The firmware itself. */
ct_status_t show_live(const ct_device_t *device, const ct_scan_t *scan, const ct_live_t *live);

#ifdef __cplusplus
}
#endif
