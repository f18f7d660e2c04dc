<!-- A made-up humanoid for 13_bvh_onto_a_humanoid.py. -->
<mujoco model="humanoid">
  <compiler angle="radian"/>
  <default> <geom size=".04"/> <joint axis="0 1 0" range="-1.5 1.5"/> </default>
  <worldbody>
    <body name="pelvis" pos="0 0 .785">
      <freejoint/> <geom/>
      <body name="left_hip_pitch_link" pos="0 0.1 -.1">
        <joint name="left_hip_pitch"/> <joint name="left_hip_roll" axis="1 0 0"/> <joint name="left_hip_yaw" axis="0 0 1"/> <geom/>
        <body name="left_knee_link" pos="0 0 -.33">
          <joint name="left_knee" range="0 2.6"/> <geom/>
          <body name="left_ankle_roll_link" pos="0 0 -.32">
            <joint name="left_ankle_pitch" range="-.9 .6"/> <joint name="left_ankle_roll" axis="1 0 0" range="-.3 .3"/>
            <geom type="box" size=".09 .035 .01" pos=".035 0 -.025"/>
          </body>
        </body>
      </body>
      <body name="right_hip_pitch_link" pos="0 -0.1 -.1">
        <joint name="right_hip_pitch"/> <joint name="right_hip_roll" axis="1 0 0"/> <joint name="right_hip_yaw" axis="0 0 1"/> <geom/>
        <body name="right_knee_link" pos="0 0 -.33">
          <joint name="right_knee" range="0 2.6"/> <geom/>
          <body name="right_ankle_roll_link" pos="0 0 -.32">
            <joint name="right_ankle_pitch" range="-.9 .6"/> <joint name="right_ankle_roll" axis="1 0 0" range="-.3 .3"/>
            <geom type="box" size=".09 .035 .01" pos=".035 0 -.025"/>
          </body>
        </body>
      </body>
      <body name="torso_link" pos="0 0 .05">
        <joint name="waist_yaw" axis="0 0 1"/> <joint name="waist_pitch" range="-.5 .5"/> <geom/>
        <body name="left_shoulder_link" pos="0 0.16 .3">
          <joint name="left_shoulder_pitch"/> <joint name="left_shoulder_roll" axis="1 0 0"/> <geom/>
          <body name="left_elbow_link" pos="0 0 -.2">
            <joint name="left_elbow" range="-2.4 0"/> <geom/>
            <body name="left_wrist_yaw_link" pos="0 0 -.19"/>
          </body>
        </body>
        <body name="right_shoulder_link" pos="0 -0.16 .3">
          <joint name="right_shoulder_pitch"/> <joint name="right_shoulder_roll" axis="1 0 0"/> <geom/>
          <body name="right_elbow_link" pos="0 0 -.2">
            <joint name="right_elbow" range="-2.4 0"/> <geom/>
            <body name="right_wrist_yaw_link" pos="0 0 -.19"/>
          </body>
        </body>
      </body>
    </body>
  </worldbody>
</mujoco>
