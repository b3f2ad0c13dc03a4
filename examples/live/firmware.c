/* Shows image after image while the gantry turns. It touches no sample. */

#include <stdio.h>

#include "board.h"

#define MOST_VIEWS 1024

ct_status_t show_live(const ct_device_t *device, const ct_scan_t *scan, const ct_live_t *live) {
    static ct_lane_t lanes[CT_LANES_FOR(MOST_VIEWS)];
    ct_plan_t plan;
    ct_status_t status;
    if ((status = ct_plan(&plan, scan, lanes, sizeof lanes / sizeof *lanes))) return status;
    if ((status = ct_plan_live(&plan, live))) return status;

    const size_t image_bytes = sizeof(int32_t) * (size_t)(plan.scan.size * plan.scan.size);
    uint32_t even, odd, scratch;
    const int32_t *images[2];
    images[0] = (int32_t *)board_allocate(image_bytes, &even);
    images[1] = (int32_t *)board_allocate(image_bytes, &odd);
    if ((status = ct_write_lists(&plan, board_allocate(ct_scratch_bytes(&plan, 1), &scratch)))) return status;
    if ((status = ct_load(device, &plan))) return status;
    if ((status = ct_start_live(device, &plan, even, odd, scratch))) return status;

    board_turn();
    while (board_wait()) {
        ct_image_t image;
        status = ct_take(device, &plan, &image);
        if (image.faults) fprintf(stderr, "views were lost: EVENTS is %#x\n", (unsigned)image.faults);
        if (status == CT_FAILED) return status;
        if (status == CT_SPOILT) fprintf(stderr, "%s\n", ct_explain(status));
        if (status == CT_OK) board_show(&image, images[image.is_odd], ct_pixel_unit(&plan));
        ct_release(device);
    }
    return ct_stop_live(device, &plan);
}
