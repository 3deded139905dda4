"""The paper's equations, a sample at a time, sharing no code with the optimiser."""

SLACK = 1e-8


def bounds_at(problem, time_s, distance_m):
    limits = [*(problem.speed_mps or (1.7, 6.4)), *(problem.accel_mps2 or (-0.4, 0.9))]
    if problem.route is None:
        return limits
    position = time_s if problem.route.by_time else distance_m
    starts, rows = problem.route.starts, problem.route.rows
    row = [row for start, row in zip(starts, rows, strict=True) if start <= max(position, 0)][-1]
    given = [problem.speed_mps] * 2 + [problem.accel_mps2] * 2
    return [
        tighter(limit, bound) if is_given else bound
        for tighter, limit, bound, is_given in zip((max, min) * 2, limits, row, given, strict=True)
    ]


def drive(problem, requests):
    """Time, distance, excitation, and the names of whatever the requests violate."""
    pole, speed = problem.pole, bounds_at(problem, 0, 0)[0]
    accel = distance = total = squares = 0.0
    broken = set()
    for count, request in enumerate(requests, 1):
        accel = pole * accel + (1 - pole) * request
        distance += 0.01 * speed + 0.00005 * accel
        speed += 0.01 * accel
        total, squares = total + accel, squares + accel**2
        slowest, fastest, brake, push = bounds_at(problem, count / 100, distance)
        if not slowest - SLACK <= speed <= fastest + SLACK:
            broken.add("speed")
        if not brake - SLACK <= min(request, accel) <= max(request, accel) <= push + SLACK:
            broken.add("acceleration")
    excitation = squares if problem.paper else squares - total**2 / count
    coast = speed + accel * 0.01 * pole / (1 - pole)
    if not problem.paper and not slowest - SLACK <= coast <= fastest + SLACK:
        broken.add("coast")
    if excitation < problem.target - SLACK:
        broken.add("target")
    if count / 100 > (problem.max_time_s or 600) + SLACK:
        broken.add("time")
    if distance > (problem.max_distance_m or 1e9) + SLACK:
        broken.add("distance")
    return count / 100, distance, excitation, broken


def checked(problem, profile):
    """The objective's value, once the profile is shown feasible and truthfully described."""
    time_s, distance_m, excitation, broken = drive(problem, profile.request_mps2.tolist())
    assert not broken
    assert time_s == profile.duration_s
    assert abs(distance_m - profile.distance_m) < 1e-6
    assert abs(excitation - profile.excitation) < 1e-6
    return {"time": time_s, "distance": distance_m, "accuracy": excitation}[problem.objective]
