// Compiled once for each instruction set, with UMC_ARCH, UMC_NAME and UMC_TABLE set by CMake.
#include "chains/whitening_kernels.hpp"
#include "moments/moment_kernels.hpp"
#include "program/op_kernels.hpp"
#include "random/generator_kernels.hpp"
#include "random/quasi_kernels.hpp"

namespace umc {

extern const Kernels UMC_TABLE;
const Kernels UMC_TABLE = {
    .name = UMC_NAME,
    .bits = fill_bits,
    .uniforms = fill_uniforms,
    .ziggurat = fill_ziggurat,
    .gamma_proposals = gamma_proposals,
    .scramble = scramble,
    .inverse_normal = inverse_normal,
    .operation = select_operation,
    .combine = combine,
    .split = split,
    .power_sums = power_sums,
    .add_products = add_products,
    .whiten = whiten,
    .all_finite = all_finite,
};

}  // namespace umc
