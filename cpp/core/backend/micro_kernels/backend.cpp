// Compiled once per instruction set; the build names the header and the Backend.
#include WALSHKDE_SIMD_HEADER

#include "core/backend/backend.hpp"
#include "core/backend/micro_kernels/butterflies.hpp"
#include "core/backend/micro_kernels/carry_save.hpp"
#include "core/backend/micro_kernels/chain.hpp"
#include "core/backend/micro_kernels/columns.hpp"
#include "core/backend/micro_kernels/distances.hpp"
#include "core/backend/micro_kernels/features.hpp"
#include "core/backend/micro_kernels/gaps.hpp"
#include "core/backend/micro_kernels/pairwise.hpp"

namespace walshkde {

template <class T>
static constexpr Butterflies<T> kButterflies{butterfly_runs<T>, butterfly_columns<T>};

template <class T>
static constexpr TileProducts<T> kTileProducts{four_russians_product<T>, fill_tile<T>,
                                               scatter_add<T>};

const Backend WALSHKDE_BACKEND{
    kButterflies<float>,
    kButterflies<double>,
    kButterflies<std::int64_t>,
    {dot, add_scaled, dot_bits, add_scaled_bits},
    features::pooled,
    kTileProducts<double>,
    kTileProducts<float>,
    rough_running_totals,
    gather_add,
    log_sigmoid,
    raise_peak,
    exponentiate,
    rescale,
    sum_tile_rows,
    subtract_overlaps,
    count_differing,
    sum_differing,
    add_differing,
    {expand_codes, run_steps, weigh_rows, run_splits},
    {chain::spread, chain::rescale, chain::multiply, chain::weigh, chain::find_shares,
     chain::recalibrate, chain::add_kernel_terms},
};

}  // namespace walshkde
