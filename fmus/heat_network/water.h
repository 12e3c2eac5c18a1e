/* Liquid water from 0 to 150 C. */
#pragma once
#include "physics.h"

typedef struct {
    double kg_m3, viscosity_pa_s;
} Water;

/* Kell 1975 */
static inline double density_kg_m3(double c) {
    c = clamp(c, 0, 150);
    double high = -46.170461e-6 + c * (105.56302e-9 - c * 280.54253e-12);
    return (999.83952 + c * (16.945176 + c * (-7.9870401e-3 + c * high))) / (1 + 16.87985e-3 * c);
}

/* Vogel's equation */
static inline double viscosity_pa_s(double c) {
    return 2.414e-5 * exp(570.58 / (clamp(c, 0, 150) + 133.15));
}

/* Buck's equation */
static inline double vapour_bar(double c) {
    return 6.1121e-3 * exp((18.678 - c / 234.5) * c / (257.14 + c));
}
