#include "program/machine.hpp"

#include <algorithm>

namespace umc {
namespace {

constexpr std::size_t kMostRemembered = 1U << 16U;  // scalars for one machine: half a megabyte

}  // namespace

void pack(const Table& table, std::vector<double>& packed) {
    const auto& [knots, values] = table;
    packed.push_back(static_cast<double>(knots.size()));
    packed.insert(packed.end(), knots.begin(), knots.end());
    packed.insert(packed.end(), values.begin(), values.end());
    for (std::size_t i = 1; i < knots.size(); ++i) {
        packed.push_back((values[i] - values[i - 1]) / (knots[i] - knots[i - 1]));
    }
    packed.push_back(0);
}

class Executable::Builder {
  public:
    Builder(Executable& target, const Program& program, std::size_t stride, bool own_clocks)
        : target_(target),
          nodes_(program.nodes()),
          stride_(stride),
          own_clocks_(own_clocks),
          place_(nodes_.size()),
          tier_(nodes_.size(), kPerStepSize),
          last_use_(nodes_.size()),
          output_row_(nodes_.size(), -1),
          read_by_paths_(nodes_.size()) {
        target_.uniforms_.resize(kParameters);
        for (const Table& table : program.tables()) {
            table_offset_.push_back(target_.tables_.size());
            pack(table, target_.tables_);
        }
        for (std::size_t i = 0; i < nodes_.size(); ++i) {
            for (const std::int64_t operand : operands(nodes_[i])) last_use_[index(operand)] = i;
        }
        const auto outputs = program.outputs();
        for (std::size_t row = 0; row < outputs.size(); ++row) {
            if (outputs[row] >= 0)
                output_row_[index(outputs[row])] = static_cast<std::int64_t>(row);
        }
        for (std::size_t i = 0; i < nodes_.size(); ++i) translate(i);
        for (std::size_t row = 0; row < outputs.size(); ++row) {
            if (outputs[row] >= 0) deliver(index(outputs[row]), row);
        }
        for (std::size_t i = 0; i < nodes_.size(); ++i) {
            if (read_by_paths_[i] && tier_[i] != kPerPath && nodes_[i].op != Op::constant) {
                target_.handed_on_.push_back(place_[i].offset);
            }
        }
    }

  private:
    static std::size_t index(std::int64_t checked) { return static_cast<std::size_t>(checked); }

    Place new_uniform(double value) {
        target_.uniforms_.push_back(value);
        return {kUniforms, (target_.uniforms_.size() - 1) * kLanes};
    }

    Place new_register() {
        if (free_.empty()) return {kRegisters, target_.registers_++ * stride_};
        const Place place = free_.back();
        free_.pop_back();
        return place;
    }

    void translate(std::size_t i) {
        const Node& node = nodes_[i];
        if (node.op == Op::constant) {
            place_[i] = new_uniform(node.value);
        } else if (node.op == Op::parameter && own_clocks_ &&
                   (node.arguments[0] == kStepSize || node.arguments[0] == kTime)) {
            place_[i] = {kClocks, node.arguments[0] == kTime ? stride_ : 0};
            tier_[i] = kPerPath;
        } else if (node.op == Op::parameter) {
            place_[i] = {kUniforms, index(node.arguments[0]) * kLanes};
            tier_[i] = node.arguments[0] < kTime ? kPerStepSize : kPerStep;
            target_.reads_time_ = target_.reads_time_ || tier_[i] == kPerStep;
        } else if (node.op == Op::input) {
            place_[i] = {index(node.arguments[0]), index(node.arguments[1]) * stride_};
            tier_[i] = kPerPath;
        } else {
            emit(i);
        }
    }

    void emit(std::size_t i) {
        const Node& node = nodes_[i];
        Instruction instruction{};
        unsigned uniform = 0, position = 0;
        for (const std::int64_t argument : operands(node)) {
            const std::size_t operand = index(argument);
            tier_[i] = std::max(tier_[i], tier_[operand]);
            if (tier_[operand] != kPerPath) uniform |= 1U << position;
            instruction.in[position++] = place_[operand];
            if (place_[operand].area == kRegisters && last_use_[operand] == i) {
                free_.push_back(place_[operand]);
                last_use_[operand] = 0;  // x * x must free x once
            }
        }
        if (has(node.op, kReadsTable)) {
            instruction.in[1] = {kTables, table_offset_[index(node.arguments[1])]};
        }
        for (const std::int64_t operand : operands(node)) {
            if (tier_[i] == kPerPath) read_by_paths_[index(operand)] = true;
        }
        if (tier_[i] != kPerPath) {
            place_[i] = new_uniform(0);
            uniform = 0;
        } else if (output_row_[i] >= 0) {
            place_[i] = {kOutput, index(output_row_[i]) * stride_};
        } else {
            place_[i] = new_register();
        }
        instruction.kernel = kernels().operation(node.op, uniform);
        instruction.out = place_[i];
        target_.code_[tier_[i]].push_back(instruction);
    }

    // Copies an output that was not computed in place: an input, a scalar or a repeat.
    void deliver(std::size_t node, std::size_t row) {
        read_by_paths_[node] = true;
        const Place from = place_[node], to{kOutput, row * stride_};
        if (from.area == to.area && from.offset == to.offset) return;
        const OpKernel copy = kernels().operation(Op::copy, tier_[node] == kPerPath ? 0 : 1);
        target_.code_[kPerPath].push_back({copy, to, {from}});
    }

    Executable& target_;
    std::span<const Node> nodes_;
    std::size_t stride_;
    bool own_clocks_;
    std::vector<Place> place_, free_;
    std::vector<Tier> tier_;
    std::vector<std::size_t> last_use_, table_offset_;
    std::vector<std::int64_t> output_row_;
    std::vector<bool> read_by_paths_;
};

Executable::Executable(const Program& program, std::size_t stride, bool own_clocks) {
    const Builder builder(*this, program, stride, own_clocks);
}

Machine::Machine(const Executable& executable, double* scratch, double step_size,
                 double steps_per_date)
    : executable_(&executable), uniforms_(executable.uniforms_.size() * kLanes) {
    areas_[Executable::kRegisters] = scratch;
    areas_[Executable::kUniforms] = uniforms_.data();
    // Tables and inputs share the array of bases with the areas that are written, but no
    // instruction writes to them.
    areas_[Executable::kTables] = const_cast<double*>(executable.tables_.data());
    for (std::size_t i = 0; i < executable.uniforms_.size(); ++i) {
        std::fill_n(uniforms_.data() + i * kLanes, kLanes, executable.uniforms_[i]);
    }
    set(kStepsPerDate, steps_per_date);
    set_step_size(step_size);
    set_clock(0, step_size);
}

void Machine::set_step_size(double step_size) {
    step_size_ = step_size;
    set(kStepSize, step_size);
    execute(Executable::kPerStepSize, kLanes);
}

void Machine::set(Parameter parameter, double value) {
    std::fill_n(areas_[Executable::kUniforms] + parameter * kLanes, kLanes, value);
}

void Machine::set_clock(double time, double step_size, const Joint& joint) {
    if (step_size != step_size_) set_step_size(step_size);
    if (!executable_->reads_time_) return;
    set(kTime, time);
    set(kShare, joint.share);
    set(kSeen, joint.seen);
    set(kSeenFirst, joint.seen_first);
    execute(Executable::kPerStep, kLanes);
}

void Machine::recall_clock(std::uint64_t index, std::uint64_t steps, double time, double step_size,
                           const Joint& joint) {
    const std::vector<std::size_t>& offsets = executable_->handed_on_;
    if (!executable_->reads_time_ || steps > kMostRemembered / (offsets.size() + 1)) {
        set_clock(time, step_size, joint);
        return;
    }
    known_.resize(steps);
    remembered_.resize(steps * offsets.size());
    double *kept = remembered_.data() + index * offsets.size(), *uniforms = uniforms_.data();
    if (known_[index]) {
        for (const std::size_t offset : offsets) std::fill_n(uniforms + offset, kLanes, *kept++);
        step_size_ = 0;  // the scalars of a step size may no longer be its own
        return;
    }
    set_clock(time, step_size, joint);
    for (const std::size_t offset : offsets) *kept++ = uniforms[offset];
    known_[index] = true;
}

void Machine::run(const std::array<const double*, kInputGroups>& inputs, double* out,
                  std::size_t n) {
    for (std::size_t i = 0; i < kInputGroups; ++i) areas_[i] = const_cast<double*>(inputs[i]);
    areas_[Executable::kOutput] = out;
    execute(Executable::kPerPath, n);
}

void Machine::execute(Executable::Tier tier, std::size_t n) {
    const auto at = [this](const Executable::Place& place) {
        return areas_[place.area] + place.offset;
    };
    for (const auto& [kernel, out, in] : executable_->code_[tier]) {
        kernel(at(out), at(in[0]), at(in[1]), at(in[2]), at(in[3]), n);
    }
}

}  // namespace umc
